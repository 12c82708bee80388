"""Files over the air: into labelled packets, and back."""
