cases:
  - name: a small order ships at once
    input: {order: A1, total: 40, warehouse: "https://example.com/shipments"}
    mocks:
      ship: {output: {}}
    expect:
      output: {shipped: true}
      nodes: {review: skipped}
      calls:
        ship: [{json: {order: A1}}]

  - name: a large order ships once it is approved
    input: &large {order: B2, total: 4000, warehouse: "https://example.com/shipments"}
    mocks:
      review: {approve: true, after: 2d}
      ship: {output: {}}
    expect:
      output: {shipped: true}
      elapsed: 2d

  - name: a rejected order stays
    input: *large
    mocks:
      review: {approve: false}
    expect:
      output: {shipped: false}
      nodes: {declined: completed}

  - name: after three days of silence someone is told
    input: *large
    expect:
      output: {shipped: false}
      nodes: {review: failed, overdue: completed}
      elapsed: 3d
