"""The search behind hyperbolic-exact: spatial branch and bound over the criteria's levels."""
