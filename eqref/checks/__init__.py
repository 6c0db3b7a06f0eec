"""The certificate of an answer, and tests of the assumptions."""
