"""From SymPy expressions to machine code, through LLVM."""
