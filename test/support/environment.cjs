// Jest's Node environment, with V8's code cache. Jest runs every module anew for each test file, which keeps tests
// apart, but it also parses each anew, which takes a sixth of their time.
const vm = require('node:vm');

const { compileFunction } = vm;
const byCode = new Map();

vm.compileFunction = (code, parameters, options) => {
  const cachedData = byCode.get(code);
  const compiled = compileFunction(code, parameters, { ...options, cachedData, produceCachedData: !cachedData });
  if (compiled.cachedData) byCode.set(code, compiled.cachedData);
  return compiled;
};

module.exports = require('jest-environment-node');
