"""The gate's checks, one module for each subject.

A check is a function from a `CheckContext` to findings. Its docstring is what
`brahmic-verify explain` prints, and what docs/checks.md is made from.
"""
