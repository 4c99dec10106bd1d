components: components.py
cases:
  - name: a page is summarised, after one hiccup
    input: {url: "https://example.com/stock", words: {broth: stock}}
    mocks:
      fetch:
        - error: {message: The page answered 503., retry: true}
        - output:
            html: <title>Stock</title><p>Be patient.</p><p>A good broth needs bones, and a clear broth needs skimming.</p>
    expect:
      output: {title: Stock, summary: "A good stock needs bones, and a clear stock needs skimming."}
      elapsed: 1s

  - name: a page with no text fails at once
    input: {url: "https://example.com/blank"}
    mocks:
      fetch: {output: {html: <title>Blank</title>}}
    expect:
      status: failed
      error: {code: no_text, node: load}
