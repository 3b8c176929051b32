name: backward_exact
