cases:
  - name: Replicate reports progress, and then the image
    input: {prompt: a pot of soup}
    mocks:
      predict:
        status: 201
        output: {id: p1, status: starting, urls: {get: "https://api.replicate.com/v1/predictions/p1"}}
        then:
          - {callback: {id: p1, status: processing}, after: 2s}
          - {callback: {id: p1, status: succeeded, output: ["https://example.com/soup.webp"]}, after: 9s}
    expect:
      output: {images: ["https://example.com/soup.webp"]}
      elapsed: 9s

  - name: no callback comes, and a poll finds that the prediction has failed
    input: {prompt: a pot of soup}
    mocks:
      predict:
        status: 201
        output: {id: p1, status: starting, urls: {get: "https://api.replicate.com/v1/predictions/p1"}}
        then:
          - poll: {id: p1, status: processing}
          - poll: {id: p1, status: failed, error: Out of memory}
    expect:
      status: failed
      error: {code: callback_failed, message: Out of memory}
