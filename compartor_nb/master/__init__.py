"""The master equation of n(x, t), the mean number of compartments with the content x.

A transition with the rate g(x) and the products y₁, y₂, ... adds

    dn(z)/dt = Σₓ g(x) n(x) [Σᵢ P(yᵢ = z | x) - δ(x, z)],

and one without a reactant adds g Σᵢ P(yᵢ = z). This is exact where compartments do not feel each
other. Elsewhere it is a mean-field equation, whose rates read the means of the state.
"""
