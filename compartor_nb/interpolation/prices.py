"""What the array operations of a solve cost, in the units of its budget."""

#: Fitted to timings: the overhead of one operation, an entry that is read from memory or handled
#: in a plain loop, and a multiplication inside a product of matrices.
PER_CALL, PER_ENTRY, PER_PRODUCT = 12_000, 0.3, 0.04
#: On a tape: the overhead of one kernel, and an entry in its loops over strides.
PER_KERNEL, PER_LOOPED = 50, 0.7
