"""The .npz formats of docs/files.md. They hold plain arrays, and know no class of results."""
