"""The studies that ship in the package."""
