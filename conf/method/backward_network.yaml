name: backward_network
