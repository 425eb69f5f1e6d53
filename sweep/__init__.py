"""Random problems, sent down every route of the library and held to a judge that is not ours."""
