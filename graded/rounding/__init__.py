"""Every decision that an inexact field needs, and an exact one does not.

- `policy` says whether a number is zero, is not, or cannot be told.
- `echelon` is the elimination that asks it, for every block that is not plainly of full rank.
- `junk` recognises the rounding errors that a user's matrix arrives with.
- `inverses` inverts one diagonal block, and `reduction` makes all the blocks of an operator onto.
- `growth` keeps the vectors of a kernel apart, and `refinement` makes a solve backward stable.
"""
