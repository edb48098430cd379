"""Solves thousands of LPs at once, each of which differs a little from one whose optimum is known."""
