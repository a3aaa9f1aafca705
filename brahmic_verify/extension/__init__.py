"""Giving a model a language: new tokens on top of its own, with every other ID where it was."""
