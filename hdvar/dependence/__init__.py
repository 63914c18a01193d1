"""Noise that rows share: estimating it, taking it out, and detecting it if undeclared."""
