cases:
  - name: a refund waits two days for its approval
    input: &leak {message: "My pot from order A44 leaks. I am buyer@example.com.", sessionId: s1}
    mocks:
      desk:
        - calls: [{tool: find-order, arguments: {order: A44, email: buyer@example.com}}]
        - &refund
          calls: [{tool: refund, arguments: {order: A44, email: buyer@example.com, reason: It leaks.}}]
        - output: {text: You get 59 back.}
      refund:review: {approve: true, after: 2d}
    expect:
      elapsed: 2d
      outputs:
        desk[3].refund: {refunded: 59}

  - name: the model is told of a refusal
    input: *leak
    mocks:
      desk: [*refund, {output: {text: "I am sorry, we cannot refund that."}}]
      refund:review: {approve: false}
    expect:
      nodes: {"refund:pay": skipped}
      calls:
        desk: [{results: []}, {results: ['{"refunded":0}']}]

  - name: an order is refunded only once
    input: *leak
    mocks:
      desk: [*refund, *refund, {output: {text: That is done already.}}]
      refund:review: {approve: true}
    expect:
      nodes: {"desk[1].refund": completed, "desk[3].refund": failed}

  - name: the order of another buyer is not found
    input: {message: "Where is order A45? I am other@example.com.", sessionId: s2}
    mocks:
      desk:
        - calls: [{tool: find-order, arguments: {order: A45, email: other@example.com}}]
        - output: {text: I cannot find that order.}
    expect:
      calls:
        desk: [{}, {results: ["no_such_order: That address has no order A45."]}]
