"""Which candidates to open, by logic-based Benders decomposition (Hooker and Ottosson, 2003).

A master problem over the sites alone gives bounds and proposes plans. The subproblem tests each
exactly, in every state, and what it finds wrong goes back to the master as a cut.
"""
