"""The forward sweep, and the three general theorems that it implements.

The paper is L.-M. Imbert-Gérard, "Local Taylor-based polynomial quasi-Trefftz spaces for scalar
linear equations", arXiv:2505.18480.

- Theorem 1 (surjectivity, with a right inverse): `system.TriangularSystem.solve`
- Theorem 3 (kernel lifting): `system.TriangularSystem.lift`
- Theorem 5 (basis by forward substitution): `system.TriangularSystem.kernel`
- Algorithm 1, which serves all three: `forward.forward`
"""
