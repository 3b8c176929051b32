"""What is paid, and when: the claim at maturity, and actions on dates."""
