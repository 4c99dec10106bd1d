cases:
  - name: a charge is written down
    input: &order {order: A1, api: "https://example.com"}
    mocks:
      charge: {output: {id: ch_1}}
      receipt: {output: sent}
    expect:
      output: sent
      calls:
        audit-entry:write: [{title: "Order A1: charged as ch_1"}]

  - name: so is a failure
    input: *order
    mocks:
      charge: {error: {code: http_error, message: declined}}
    expect:
      status: failed
      calls:
        audit-entry:write: [{title: "Order A1: charge failed: declined"}]
