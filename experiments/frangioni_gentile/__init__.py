"""Rerun Tables 2 to 4 of Frangioni and Gentile (2002), "Perspective cuts for 0-1 mixed integer programs".

Nine strategies solve the basic model (12)-(17) to 0.1% or 10,000 nodes, from the Lagrangian incumbent.
The paper's ten instances are not available. These are of the same family, with ramps and start-up
costs removed: generated, or with --data the OR-Library files, made up to five of each size.
"""
