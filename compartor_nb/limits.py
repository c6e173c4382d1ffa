"""Sizes past which a request is refused at once, instead of running out of time or memory."""

TEXT_CHARACTERS = 2_000_000
NESTING = 50
EXPONENT = 100
INTEGER_BITS = 1024
SPECIES = 100
PRODUCT_COMPARTMENTS = 100
#: After ``when``. Each is a bit of one word in the simulator, and ``first_passage`` takes one more.
CONDITIONS = 60
#: Step changes up to the end time, each repetition counted.
STEPS = 10_000
ORDER = 12
EQUATIONS = 10_000
#: Products of two terms in one multiplication, and terms in one derivation.
TERMS = 1_500_000
#: The same two for the Taylor closure at state order 2, whose covariances stay a matrix. With all
#: moments to order 2, 20 species take 27,027 equations. Either limit is reached within 2 GB.
MATRIX_EQUATIONS = 50_000
MATRIX_TERMS = 12_000_000
OUTPUT_VALUES = 100_000_000
#: In the log of one run: 160 MB. A compartment takes 12, and 2 for each species.
LINEAGE_VALUES = 20_000_000
#: Waits of single molecules that one run keeps at once, in at most 1 GB.
WAITS = 30_000_000

TABLE_BYTES = 200_000_000
#: Each takes about 60 bytes while a table is read.
TABLE_CELLS = 20_000_000
#: What a zip file may unpack to, however small it is: the arrays of a saved result, with room for
#: ``OUTPUT_VALUES`` numbers; and text, which takes many times its size once it is parsed.
UNPACKED_ARRAY_BYTES = 1_000_000_000
UNPACKED_TEXT_BYTES = 20_000_000
#: A larger zip file may unpack to this many times its size. Real tables shrink 5 to 20 times.
PACKING_RATIO = 50
