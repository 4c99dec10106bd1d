cases:
  - name: the first poll announces each ticket once
    input: {url: "https://api.example.com/tickets"}
    mocks:
      list:
        output: [{id: 18, title: Cold soup}, {id: 17, title: No spoon}, {id: 18, title: Cold soup}]
    expect:
      output: {announced: [18, 17]}
      calls:
        each.announce: [{title: New ticket 18, message: Cold soup}, {title: New ticket 17, message: No spoon}]

  - name: a later poll announces only the new ticket
    input: {url: "https://api.example.com/tickets"}
    seen: {fresh: [17, 18]}
    mocks:
      list:
        output: [{id: 19, title: Too salty}, {id: 18, title: Still cold}]
    expect:
      output: {announced: [19]}

  - name: a ticket without an id stops the poll
    input: {url: "https://api.example.com/tickets"}
    mocks:
      list:
        output: [{id: 19, title: Too salty}, {title: Draft}]
    expect:
      status: failed
      error: {node: fresh, message: has no value at `id`}
