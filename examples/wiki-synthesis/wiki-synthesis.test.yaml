cases:
  - name: a result that comes by callback is parsed and stored
    input: &draft {service: "https://example.com", slug: stock, draft: "# Stock"}
    mocks:
      synthesise:
        after: 10m
        callback: {success: true, data: {text: "```json\n{\"title\": \"Stock\", \"body\": \"Simmer.\"}\n```"}}
      store: {output: stored}
    expect:
      output: stored
      calls:
        store: [{url: "https://example.com/pages/stock", json: {title: Stock, body: Simmer.}}]

  - name: a service that never calls back fails the run after an hour
    input: *draft
    mocks:
      synthesise: {callback: null}
    expect:
      status: failed
      error: {code: callback_timeout}
      elapsed: 1h
