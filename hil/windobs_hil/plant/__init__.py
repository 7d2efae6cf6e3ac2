"""The paper's eight-state turbine, its controller, and the winds and scenarios to run it in.

Needs the `design` extra too. `windobs_hil.plant.simulation.simulate` is the way in.
"""
