"""Many operators that share a sparsity pattern, solved at once. Private to this distribution."""
