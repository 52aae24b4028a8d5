"""Plans of two stages, from the shared model's matrices. docs/uncertainty.md has the method.

stages → master ⇄ (recourse → relaxation → vertex_search), driven by sample_average and min_max
"""
