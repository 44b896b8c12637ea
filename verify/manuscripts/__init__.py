"""The equations and tables of a LaTeX manuscript as claims. TeX itself is never run."""
