"""The paper's closure: Taylor expansion in the contents and in the state.

Both expansions go into eq. (9), which gives eq. (36), and truncated eq. (40). Equations are added
until no new moment appears, which by the theorem of supplement B comes to an end.

The states are means and central moments, since ⟨M²⟩ - ⟨M⟩² cancels badly. With δ = v - ⟨v⟩
and a_β the jump moments,

    d⟨δ^α⟩/dt = Σ_β (α choose β) ⟨δ^(α-β) a_β⟩ - Σ_i α_i ⟨δ^(α-e_i)⟩ d⟨v_i⟩/dt,

which at state order 2 is dΣ/dt = JΣ + ΣJᵀ + ⟨D⟩. ``hierarchy`` multiplies this out, and
``covariances`` leaves it in that form.
"""

import math
from contextlib import suppress

from compartor_nb.lpac.covariances import MatrixHierarchy
from compartor_nb.lpac.hierarchy import Hierarchy, TooManyEquations
from compartor_nb.lpac.request import Request
from compartor_nb.lpac.system import MomentSystem
from compartor_nb.network.network import Network

#: Up to about this many equations, a stiff solve is quicker with the whole Jacobian.
_MULTIPLIED_OUT = 1000


def taylor_system(network: Network, request: Request) -> MomentSystem:
    with suppress(TooManyEquations):
        most = _MULTIPLIED_OUT if request.state_order == 2 else math.inf
        return Hierarchy(network, request, most).system()
    return MatrixHierarchy(network, request).system()
