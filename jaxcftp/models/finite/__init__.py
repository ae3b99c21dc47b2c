"""Chains on a finite set: any matrix, any weights, move-to-front lists and arborescences."""
