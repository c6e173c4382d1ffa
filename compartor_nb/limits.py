"""Sizes past which a request is refused at once, instead of running out of time or memory."""

TEXT_CHARACTERS = 2_000_000
NESTING = 50
EXPONENT = 100
INTEGER_BITS = 1024
SPECIES = 100
PRODUCT_COMPARTMENTS = 100
ORDER = 12
EQUATIONS = 10_000
#: Products of two terms in one multiplication, and terms in one derivation.
TERMS = 1_500_000
OUTPUT_VALUES = 100_000_000
