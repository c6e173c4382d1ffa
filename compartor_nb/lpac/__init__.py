"""From a network to closed moment equations."""
