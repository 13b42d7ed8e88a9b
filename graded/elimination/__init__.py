"""Past the hypotheses of `graded.theorems`.

- `system` is one operator ready to be solved, in an `exact` or an `inexact` field. Its diagonal
  need not be onto, and it can divide.
- `splitting` inverts a diagonal block in the way that the user asks for.
- `nonlinear` and `unbounded` are sweeps with any remainder, and without a last grade.
"""
