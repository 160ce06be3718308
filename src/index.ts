import 'reflect-metadata';

export * from './errors/public';
export * from './modules/public';
export * from './binding/dto/public';
