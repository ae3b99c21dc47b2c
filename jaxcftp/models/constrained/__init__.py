"""Laws on any graph with hard constraints: independent sets, order ideals and colourings."""
