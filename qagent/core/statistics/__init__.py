"""Totals, rates and the advice that follows from them."""
