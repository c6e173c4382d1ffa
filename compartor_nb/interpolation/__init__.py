"""The interpolation closure: moments of Lagrange polynomials on a grid of contents.

With nodes xₖ and their Lagrange polynomials φₖ, a content function is f(x) ≈ Σₖ f(xₖ) φₖ(x). Its
sum over the population is then Σₖ f(xₖ) wₖ, where the weight wₖ is the sum of φₖ over the
population. So the weights obey closed equations. Where every count is a node, wₖ is the number of
compartments that hold xₖ, and nothing is lost; elsewhere a weight may be negative.

From the top down:

    refinement  solves on ever finer grids, and estimates the error
    failures    says why a solution ends early
    reach       finds the highest count that each axis needs
    level       integrates on one grid from the ``initial`` state, with a ``spline`` for the outputs
    stepper     holds the state on one grid, and takes the steps of ``rosenbrock``
    accuracy    measures the error of a step; ``sinking`` and ``growth`` find where errors add up
    system      the equations, for the unknowns in ``state``
    dynamics    what is derived and compiled once for a network
    flux        how often one transition fires, by its ``rates``
    jumps       what one firing does, in ``tables`` that average over its draws by ``quadrature``
    basis       the nodes and the polynomials
    products    turns products of ``tensors`` into calls of ``kernels``
    tape        records such calls once for each shape of grid, and makes them without Python
"""
