import 'reflect-metadata';

export * from './app/public';
export * from './caching/public';
export * from './errors/public';
export * from './modules/public';
export * from './pipeline/public';
export * from './routing/public';
export * from './security/public';
export * from './transactions/public';
export * from './binding/arguments/public';
export * from './binding/dto/public';
export * from './binding/output/public';
