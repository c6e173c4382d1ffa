"""Each closure that a user can name. ``registry`` lists them."""
