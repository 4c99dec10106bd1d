cases:
  - name: an approved claim is paid from the account that was filled in
    input: &claim
      name: Ann
      amount: 12.5
      purpose: travel
      receipt: {name: taxi.txt, content: "Taxi, 12.50"}
    mocks:
      tell: {output: {}}
      review: {approve: true, values: {account: "4010"}, after: 1d}
      pay: {output: {}}
    expect:
      output: {paid: true, receipt: taxi.txt}
      calls:
        pay: [{json: {to: Ann, amount: 12.5, account: "4010"}}]

  - name: a rejected claim is not paid
    input: *claim
    mocks:
      tell: {output: {}}
      review: {approve: false}
    expect:
      output: {paid: false, receipt: taxi.txt}

  - name: after a week of silence someone is told of the claim
    input: *claim
    mocks:
      tell: {output: {}}
    expect:
      nodes: {overdue: completed, pay: skipped}
      elapsed: 7d
