"""Exposure, CVA and DVA, and each trade's clean value, from hedged paths at one rate."""
