cases:
  - name: a paid order ships
    input: {order: A1, payment: paid}
    mocks:
      ship: {output: {}}
    expect:
      output: {shipped: true}
      calls:
        ship: [{json: {order: A1}}]

  - name: an order whose money is on its way is held
    input: {order: B2, payment: unpaid}
    expect:
      output: {shipped: false}
      nodes: {hold: completed, ship: skipped}
