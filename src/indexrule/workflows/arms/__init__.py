"""A model of arms, solved by whichever method its arms call for."""
