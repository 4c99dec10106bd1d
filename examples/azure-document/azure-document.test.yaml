cases:
  - name: Azure is polled at its own pace until it has the text
    input: {document: "https://example.com/menu.pdf"}
    mocks:
      analyze:
        status: 202
        headers: {Operation-Location: "https://your-resource.cognitiveservices.azure.com/results/1", Retry-After: 1}
        output: null
        then:
          - {poll: {status: running}, headers: {Retry-After: 1}}
          - poll: {status: succeeded, analyzeResult: {content: Leek soup}}
    expect:
      output: {text: Leek soup}
      elapsed: 2s

  - name: a document that Azure cannot read fails the run
    input: {document: "https://example.com/menu.pdf"}
    mocks:
      analyze:
        status: 202
        headers: {Operation-Location: "https://your-resource.cognitiveservices.azure.com/results/1", Retry-After: 1}
        output: null
        then:
          - poll: {status: Failed, error: {code: InvalidContent, message: The file is damaged.}}
    expect:
      status: failed
      error: {code: callback_failed, message: The file is damaged.}
