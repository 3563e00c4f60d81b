"""Goals: each selects an answer to one kind of question, and computes the risk that it is wrong."""
