/** One writer for each kind of request body. */
export const BODIES = `
function jsonBody(type = 'application/json') {
  return (value: unknown): Payload => ({ type, content: jsonOf('body', value) });
}

function formBody() {
  return (value: unknown, styles: Styles): Payload => ({
    type: 'application/x-www-form-urlencoded',
    content: urlEncoded(fieldsOf('body', value, styles)),
  });
}

/** Bytes are copied, so that a retry sends the same. Without \`type\`, a Blob gives its own. */
function rawBody(type?: string) {
  return (value: unknown): Payload => {
    if (typeof value === 'string') return { type: type ?? 'text/plain; charset=utf-8', content: textOf('body', value) };
    if (!isBlob(value) && !ArrayBuffer.isView(value) && kindOf(value) !== 'ArrayBuffer') {
      throw unsendable('body', \`\${describe(value)} is neither text nor bytes\`);
    }
    const content = isBlob(value) ? value : new Blob([value as ArrayBuffer]);
    return { type: type ?? (content.type || 'application/octet-stream'), content };
  };
}

/** \`FormData\` would rewrite the line breaks in text, and take a new boundary for each attempt. */
function multipartBody() {
  return (value: unknown, styles: Styles): Payload => {
    const boundary = randomId();
    const quote = (name: string) => \`"\${name.replace(/["\\r\\n]/g, encodeURIComponent).replace(/\\\\/g, '\\\\\\\\')}"\`;
    const parts = fieldsOf('body', value, styles).flatMap(([name, item]) => {
      const head = \`--\${boundary}\\r\\nContent-Disposition: form-data; name=\${quote(name)}\`;
      // A reader takes the first U+FEFF for a byte order mark.
      if (typeof item === 'string') return [\`\${head}\\r\\n\\r\\n\${item.replace(/^\\ufeff/, '$&$&')}\\r\\n\`];
      if (Array.isArray(item)) {
        const isDeclared = styles[\`body.\${name}\`] === 'list';
        if (!isDeclared) throw unsendable(\`body.\${name}\`, 'a form cannot hold an empty list there');
        return [\`\${head}\\r\\nContent-Type: application/json\\r\\n\\r\\n[]\\r\\n\`];
      }
      const filename = quote((item as { name?: string }).name || 'blob');
      const type = item.type || 'application/octet-stream';
      return [\`\${head}; filename=\${filename}\\r\\nContent-Type: \${type}\\r\\n\\r\\n\`, item, '\\r\\n'];
    });
    return { type: \`multipart/form-data; boundary=\${boundary}\`, content: new Blob([...parts, \`--\${boundary}--\\r\\n\`]) };
  };
}
`;
