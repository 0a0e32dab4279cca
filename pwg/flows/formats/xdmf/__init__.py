"""Reads XDMF files, as FEniCS, DOLFINx, meshio and ParaView write them."""
