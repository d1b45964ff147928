"""Gmsh geometries of the shipped cases."""
