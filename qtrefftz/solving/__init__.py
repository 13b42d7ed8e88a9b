"""From an equation and its boundary conditions to the solution, by one DG scheme."""
