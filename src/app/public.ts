export type { App } from './app';
export { inspectModule } from './blueprint';
export { createApp } from './create-app';
export type { AppOptions } from './options';
export type { Plugin, PluginHost } from './plugin';
