name: local # this process; no other choice yet
