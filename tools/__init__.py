"""Scripts that rebuild the generated parts of the documentation."""
