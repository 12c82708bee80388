"""Writing demappers as files that run without this package.

`export.py` is the entry. `recording.py` runs the model and notes its operations as a `program.py`.
`lowering.py` rewrites those as simple, real ones, by the rules in `complex_rules.py`,
`real_rules.py` and `matrices.py`. `formats.py` writes the file, and `checking.py` compares it with
the model.
"""
