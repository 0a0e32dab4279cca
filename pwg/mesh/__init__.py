"""The mesh: a base mesh of quadrilaterals, the quadtrees that refine it, and their geometry."""
